"""The files of `swipt-gym solve`, and the check of the proofs in them."""

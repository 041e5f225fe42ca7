"""The measurements of `swipt-gym bench`."""

"""One twin for each task of `swipt_gym`. Importing a folder registers its twin."""

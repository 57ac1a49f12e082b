"""A regular package, so that the `tests` that ebltable installs does not hide this one."""

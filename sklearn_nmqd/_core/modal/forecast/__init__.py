"""From modes to the clean signal of any run, with its variance."""

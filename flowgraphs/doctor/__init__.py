"""``dstc doctor``: checks of the installation, a profile and its radios."""

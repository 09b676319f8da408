"""The questions that jaxcd answers. `commands.py` declares their commands and flags."""

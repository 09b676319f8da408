"""The front door: check the arguments, call an estimate or a study, label and save."""

"""The steps of a slot. A module has the state, the rule and the tables of one piece of physics."""

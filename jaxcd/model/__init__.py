"""Hardware, demands, scenarios, units and closed forms: plain, checked values."""

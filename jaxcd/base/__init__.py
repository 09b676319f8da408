"""What every part uses: errors, checks of numbers, and limits."""

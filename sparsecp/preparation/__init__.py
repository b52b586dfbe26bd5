"""From the user's problem to the scaled one that methods see, and back."""

"""What a plan is worth: objectives, scenarios, contingencies and economics."""

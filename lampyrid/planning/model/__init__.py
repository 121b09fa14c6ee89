"""What the other stages share: the task, the result, splines and bounds on motion."""

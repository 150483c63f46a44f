"""An index of attention or load during a monotonous task."""

"""Walking, or grasping, under a self-paced switch."""

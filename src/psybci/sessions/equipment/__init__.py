"""Starting, finding and checking equipment."""

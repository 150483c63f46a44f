"""What an operator does at the console: look after the study, and conduct its visits."""

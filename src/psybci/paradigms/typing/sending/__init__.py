"""Where free text goes: into a person's folder, and into other programs."""

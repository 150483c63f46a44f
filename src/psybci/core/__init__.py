"""What every part uses: markers, recordings, settings, text files, charts and the plugins."""

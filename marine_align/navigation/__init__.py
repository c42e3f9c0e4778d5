"""Where the vessel is and how it heaves, at any sample, from the filter's estimates."""

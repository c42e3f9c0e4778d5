"""Ways of fitting an attitude that coarse and fine methods both use."""

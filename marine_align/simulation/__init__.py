"""Ships, seas and sensors with a known truth. No estimator imports this."""

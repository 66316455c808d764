"""Day after day on recorded history: design from the days before, then simulate the day itself."""

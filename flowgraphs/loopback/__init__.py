"""All four processes on this machine: started, watched, scored and stopped."""

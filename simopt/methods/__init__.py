"""Methods decide what to simulate next; they never run anything."""

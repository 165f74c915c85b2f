"""From historian and lab tables to candidate inputs beside each lab value."""

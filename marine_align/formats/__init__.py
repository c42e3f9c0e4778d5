"""Messages, bags, tables, settings files, NMEA and text for people."""

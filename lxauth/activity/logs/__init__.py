"""Reads LXD's events as they were saved: by the daemon, syslog, the journal, `lxc monitor` or Loki."""

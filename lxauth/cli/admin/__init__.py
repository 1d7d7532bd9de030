"""The commands of `lxc auth`."""

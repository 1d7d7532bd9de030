"""The authorizer and the questions built on it: functions from data to data."""

"""`review`: who can do what in each project, for somebody who must sign it off."""

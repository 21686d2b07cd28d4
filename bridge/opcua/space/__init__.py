"""The address space. Values are not stored in it: a variable reads its tag when it is asked."""

import time

__version__ = "0.3.0"

LOADED_AT = time.time()
"""When this process began to import the package. A file that changed later may not be what it runs."""

"""Who belongs to which channel, and how good those communities are."""

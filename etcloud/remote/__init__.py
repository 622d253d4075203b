"""Between a URL and its bytes: clients, logins and retries, for sources and for stores."""

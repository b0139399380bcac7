"""Run by every Python that has this folder on its path, as those that the tests start do."""

import loopback_guard

loopback_guard.install()

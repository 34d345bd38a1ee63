"""What each release offered and stored. Nothing under a version's folder may change."""

from pathlib import Path

VERSION_1 = Path(__file__).with_name("version_1")
VERSION_2 = VERSION_1.with_name("version_2")
VERSION_3 = VERSION_1.with_name("version_3")

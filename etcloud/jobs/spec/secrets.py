"""Keeping credentials out of cluster options."""

from collections.abc import Mapping
from typing import Any

from etcloud.errors import EtcloudError
from etcloud.remote.secrets import SECRET_WORD, has_credentials, redacted


def check_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        # Naming the place of a secret, such as a Kubernetes Secret, gives nothing away.
        text = f"{name} {value}" if not name.lower().endswith("_name") else str(value)
        if SECRET_WORD.search(text) or has_credentials(text) or redacted(text) != text:
            raise EtcloudError(
                f"the cluster option {name!r} looks like a credential, and a gateway shows options "
                "to whoever lists its clusters. Let the deployment give workers their credentials."
            )

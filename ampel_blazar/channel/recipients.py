"""People who are told by e-mail or on their phones."""

from collections.abc import Collection, Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field

from ampel_blazar.core import Name, Settings
from ampel_blazar.readers import listed
from ampel_blazar.sky import Site

_Names = Annotated[tuple[Name, ...], BeforeValidator(listed)]


class Recipient(Settings):
    name: Name
    """What `status` and the log call the recipient."""
    url_from: str = Field(pattern=r"^[A-Z][A-Z0-9_]{0,63}$")
    """The variable that holds the recipient's Apprise URL, which is a secret."""
    sites: _Names = ()
    """Only flares that one of these sites can follow up tonight."""
    targets: _Names = ()
    """Only these targets."""
    min_probability: float = Field(0, ge=0, le=1)
    """Only once the forecast's `p_peak` has reached this."""
    notices: bool = True
    """Whether to send notices at all."""
    archival: bool = False
    """Also send `archival` notices, of which a first run can make hundreds."""
    evening_list: bool = False
    """Send each site's list once a day."""
    hours_before_dusk: float = Field(2, ge=0, le=12)
    """When to send the list."""

    def follows(self, target: str) -> bool:
        return not self.targets or target in self.targets

    def observes_at(self, site: str) -> bool:
        return not self.sites or site in self.sites

    def check_against(self, targets: Collection[str], sites: Sequence[Site]) -> None:
        """A misspelt name would silence the recipient."""
        choices = ("target", self.targets, targets), ("site", self.sites, [s.name for s in sites])
        for kind, chosen, known in choices:
            if unknown := [name for name in chosen if name not in known]:
                raise ValueError(
                    f"the recipient {self.name} names the {kind} {unknown[0]}, which the channel "
                    f"lacks; write it as under {kind}s"
                )
        if self.evening_list and not sites:
            raise ValueError(f"the evening_list of {self.name} needs an entry under sites")

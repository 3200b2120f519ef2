"""A fitted run, as users hold it."""

from lcn_dist.analysis.report.markup import notebook_summary
from lcn_dist.model.channels import ChannelMethods
from lcn_dist.model.links import LinkMethods


class Model(LinkMethods, ChannelMethods):
    """One version of a run's p, read from its store as it is needed. Get one from `fit` or `load`.

    Methods that take `**placement` accept `threads`, `workers`, `scheduler`, `scheduler_file`, `client` and
    `memory_limit`, as `fit` does.
    """

    def _repr_html_(self) -> str:
        return notebook_summary(self.info())

"""AMPEL: its config, its processes and its states."""

from ampel_blazar.broker.config import build_context, new_process, run_process
from ampel_blazar.broker.export import AMPEL_NEEDS, export_channel
from ampel_blazar.broker.ingest.polling import FeedPoller, read_health
from ampel_blazar.broker.renewal import renew_models
from ampel_blazar.broker.runtime import runtime_of
from ampel_blazar.broker.secrets import find_secret, use_vault
from ampel_blazar.broker.state import score_state
from ampel_blazar.broker.template import process_names, processes
from ampel_blazar.broker.tiers import TIER_STAGES, Tiers

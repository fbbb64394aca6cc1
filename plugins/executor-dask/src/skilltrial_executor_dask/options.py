"""The keys of `[plugins.dask]`."""

from pathlib import Path

from pydantic import Field

from skilltrial.api import PluginOptions


class DaskOptions(PluginOptions):
    scheduler: str | None = Field(None, description="Its address; else a local cluster is started.")
    tls_ca_file: Path | None = Field(None, description="The authority that the cluster trusts.")
    tls_cert: Path | None = Field(None, description="This client's certificate.")
    tls_key: Path | None = Field(None, description="This client's private key.")
    min_workers: int = Field(1, ge=1, description="The workers to wait for before starting.")
    wait_seconds: float = Field(
        120, gt=0, description="How long to wait for the scheduler, or for a worker to join."
    )

from pathlib import Path

from pydantic import AliasChoices, Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_file=Path(__file__).parents[2] / ".env", extra="ignore")

    # The service's tables and Outlast's schema share one database, so one transaction can write to both.
    database_url: str = Field("", validation_alias=AliasChoices("DATABASE_URL", "OUTLAST_DATABASE_URL"))
    sender: str = "hello@accounts.example"


settings = Settings()

"""Opening a saved model for one run of a command."""

import sys
from argparse import Namespace
from typing import Any

import aodl
from aodl._models.dictionary_model import DictionaryModel

_KINDS = {DictionaryModel: "a model that fit wrote", aodl.Codes: "a file that encode wrote"}


def load(path: str, kind: type | None = None) -> Any:
    saved = aodl.load(path)
    if kind is not None and not isinstance(saved, kind):
        raise ValueError(f"{path} holds {type(saved).__name__}, but {_KINDS[kind]} is needed there")
    return saved


def for_this_run(model: Any, args: Namespace) -> Any:
    settings = {"n_threads": args.n_threads, "verbose": sys.stderr.isatty()}
    return model.set_params(**{k: v for k, v in settings.items() if k in model.get_params()})

"""Find a growth model from what the user typed: a built-in's name, or `file.py:Name`."""

import difflib
import hashlib
import sys
import types
from dataclasses import replace
from pathlib import Path

from distpmcmc.errors import InputError
from distpmcmc.models.builtin import BUILTIN_MODELS
from distpmcmc.models.growth import GrowthModel, Source, mistake_in

_BY_SPELLING = {
    name.lower(): model for model in BUILTIN_MODELS.values() for name in (model.name, model.alias) if name
}


def resolve_model(model: str | GrowthModel) -> GrowthModel:
    """The model itself, the built-in of that name or alias, or the one in a file, which is then run."""
    if isinstance(model, GrowthModel):
        return model
    if not isinstance(model, str):
        raise InputError(f"{model!r} is not a growth model: put @growth_model(...) above the drift function")
    filename, _, attribute = model.strip().rpartition(":")
    if filename.endswith(".py"):
        return _load(Path(filename).expanduser().absolute(), attribute)
    if attribute.endswith(".py"):
        raise InputError(f"name the model in the file too, as in {model}:MyModel")
    spelling = model.strip().lower().replace("_", "-")
    if spelling in _BY_SPELLING:
        return _BY_SPELLING[spelling]
    close = difflib.get_close_matches(spelling, _BY_SPELLING, n=1)
    hint = f"did you mean {close[0]}? Choose" if close else "choose"
    raise InputError(f"unknown model {model!r}; {hint} from {', '.join(BUILTIN_MODELS)}, or file.py:Name")


def changed_source(model: GrowthModel) -> str | None:
    """A message if the model's file was edited. A file that is gone is no change: its formula is stored."""
    if model.source is None:
        return None
    path = Path(model.source.path)
    try:
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() == model.source.sha256:
            return None
    except OSError:
        return None
    return f"{path}, the source of model {model.name}, has changed since the run began"


def _load(path: Path, attribute: str) -> GrowthModel:
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the model file {path}: {error.strerror}") from None
    digest = hashlib.sha256(text).hexdigest()
    module = _run(path, text, f"_distpmcmc_model_{digest[:16]}")
    found = getattr(module, attribute, None)
    if isinstance(found, GrowthModel):
        return replace(found, name=attribute, source=Source(str(path), attribute, digest))
    if found is not None:
        raise InputError(f"{attribute} in {path} is not a growth model: put @growth_model(...) above it")
    defined = [name for name, value in vars(module).items() if isinstance(value, GrowthModel)]
    raise InputError(f"{path} has no model named {attribute!r}; it has {', '.join(defined) or 'none'}")


def _run(path: Path, text: bytes, name: str) -> types.ModuleType:
    """Run the very bytes that were hashed, with the file's folder importable as it is for a script."""
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(text, str(path), "exec"), vars(module))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise mistake_in(str(path), error) from None
    finally:
        sys.path.remove(str(path.parent))
    return module

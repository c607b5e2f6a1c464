from contextvars import ContextVar
from threading import Event

cancellation: ContextVar[Event | None]

def stop_if_cancelled() -> None: ...

class Owner: ...

"""What the spellers share: the typed line, menus and keyboards."""

TASKS = {"typing": ".task:TypingTask", "cues": ".task:CuesTask", "menu": ".menu_task:MenuTask"}
PROTOCOL_ADAPTATIONS = {"keyboard": ".alphabets:suit_keyboard"}

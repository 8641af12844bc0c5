"""``python -m newq_gen`` is ``newq-gen``."""

from .cli import main

if __name__ == "__main__":
    main()

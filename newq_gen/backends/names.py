"""Identifiers for generated code: the user's own names where they are safe, and never anything but a name."""

import keyword
import re
import unicodedata
from collections.abc import Hashable

# What generated code calls or defines.
_OURS = """
    np special loop abs len max int float complex tuple point cells parameters terms local value derivatives
    gradient hessian residuals jacobian total rows data context work slot place pattern size l I O Block Local Stage
    Straight Fault VARIABLES range min unused bounds
"""
# Keywords of C and C++, and the macros of their compilers and headers.
_OF_C = """
    auto case char const default do double enum extern goto inline long register restrict short signed sizeof static
    struct switch typedef union unsigned void volatile asm typeof bool true false alignas alignof catch class
    concept constexpr consteval constinit decltype delete explicit export friend mutable namespace new noexcept
    nullptr operator private protected public requires template this throw typeid typename using virtual xor bitand
    bitor compl and_eq not_eq or_eq xor_eq co_await co_return co_yield const_cast static_cast dynamic_cast
    reinterpret_cast static_assert thread_local imaginary errno stdin stdout stderr linux unix i386 sun near far
    main memset math_errhandling offsetof NAN INFINITY NULL EOF BUFSIZ HUGE MAXFLOAT DOMAIN SING OVERFLOW UNDERFLOW
    TLOSS PLOSS SNAN SNANF SNANL CMPLX CMPLXF CMPLXL L_tmpnam L_ctermid L_cuserid P_tmpdir memcpy
"""
_LIBM = """
    exp log expm1 log1p sqrt pow sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh fabs floor ceil
    erf erfc tgamma cexp clog csqrt csin ccos ctan casin cacos catan csinh ccosh ctanh casinh cacosh catanh cabs
    carg creal cimag conj
"""
TAKEN_IN_C = frozenset([*_OF_C.split(), *_LIBM.split(), "I", "int", "float", "complex", "hypot", "work"])
# A word that is added here or removed renames a member of some exported struct. NumPy code reserves more.
RESERVED = frozenset([*keyword.kwlist, *_OURS.split(), *_OF_C.split(), *_LIBM.split()])
# Families of macros and types in the C headers that generated code includes.
_RESERVED_FORMS = re.compile(
    r"(FLT|DBL|LDBL|DEC|FP|HUGE|MATH|CLOCKS?|TIMER?|SEEK|U?INT(\d+|MAX|PTR)?|SIZE|SIG|PTRDIFF|WCHAR|WINT|TMP|FOPEN"
    r"|FILENAME|ADJ|MOD|STA|RENAME)_[A-Z].*|M_(E|PI|LN|LOG|SQRT|[12]_).*|DECIMAL_DIG|.{3,}_t"
)


class Names:
    """Hands out distinct ASCII identifiers, and remembers each by a key."""

    def __init__(self, prefix: str = "newq", reserved: frozenset[str] = RESERVED) -> None:
        self._reserved = reserved
        self._prefixes = (prefix.lower() + "_", "newq_")
        self._by_key: dict[Hashable, str] = {}
        self._taken: set[str] = set()
        self._counts: dict[str, int] = {}

    def __call__(self, key: Hashable, wish: str = "") -> str:
        if key not in self._by_key:
            name = identifier(wish)
            if name.lower().startswith(self._prefixes):
                name = name.replace("_", "")
            if name in self._reserved or _RESERVED_FORMS.fullmatch(name):
                name += "_"
            self._by_key[key] = self.numbered(name.rstrip("_") + "_") if name in self._taken else name
            self._taken.add(self._by_key[key])
        return self._by_key[key]

    def numbered(self, stem: str) -> str:
        while True:
            self._counts[stem] = self._counts.get(stem, 0) + 1
            if (name := f"{stem}{self._counts[stem]}") not in self._taken and name not in self._reserved:
                self._taken.add(name)
                return name

    def scope(self) -> "Names":
        """For one function: it sees the names so far, and its own end with it."""
        inner = Names(reserved=self._reserved)
        inner._prefixes, inner._by_key = self._prefixes, dict(self._by_key)
        inner._taken, inner._counts = set(self._taken), dict(self._counts)
        return inner


def identifier(text: str) -> str:
    """``θ₁`` becomes ``theta1`` and ``\\alpha_{1}`` becomes ``alpha_1``."""
    letters = []
    for letter in unicodedata.normalize("NFKD", text[:60].replace("'", "_prime")):
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"] and "LETTER" in words:
            letter = words[-1].title() if "CAPITAL" in words else words[-1].lower()
        letters.append("" if len(letter) == 1 and unicodedata.combining(letter) else letter)
    name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(letters)).strip("_").replace("amda", "ambda")
    return name if name[:1].isalpha() else "v" + name


def comment_text(text: str) -> str:
    """Text on one line that cannot end a comment or a docstring, in either language, or start another."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    for unsafe, safe in ("\\", ""), ('"', "'"), ("*/", "* /"), ("/*", "/ *"), ("??", "? ?"), ("??", "? ?"):
        text = text.replace(unsafe, safe)
    return text

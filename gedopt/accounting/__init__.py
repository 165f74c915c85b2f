"""A period's books: totals, losses and allocation, with their uncertainty."""

from gedopt.accounting._account import account
from gedopt.accounting._books import answer
from gedopt.accounting._books.result import Books

__all__ = ["Books", "account", "answer"]

"""The public calls: arguments in, a result out."""

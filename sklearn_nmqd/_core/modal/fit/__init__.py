"""From runs to modes; `driver` has the steps in order."""

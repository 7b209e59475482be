# Nobody dies.
kind: makeham

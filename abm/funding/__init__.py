"""Interest rates and deposits: unrealised losses, runs, the central bank and public capital."""

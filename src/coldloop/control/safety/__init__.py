"""What keeps the food cold, whatever a policy asks. docs/safety.md gives the rules.

    Facts -> bound -> FleetOutlook -> spare time -> Guard -> Lease -> commands

**How long.** `service_limits` gives each fridge's limit, and below that the *top* to which a shed
may warm it. `bound` gives the time until its air gets there with no cooling. `doubts` says when a
fridge does not behave as the bound assumes; it then has no time at all. `outlook` gathers these for
the fleet, and is all that the guard knows. From the bound the guard takes a reserve for a late
command and the restart delay. What is left is the *spare time*. A shed needs more of it than the
minimum off time, and ends without it. No plug's timer is set to run past it.

**Each cycle** the `Guard` does four things, in this order:

1. `hear` takes the relays' readings and the outcomes of commands.
2. `review` ends each shed that must end, and says what the policy may do. With no spare time or no
   trusted readings that is an *override*, which waits for nothing. With no frequency (`meter`),
   the fridges come back in turn. In the observation, `test` then begins the brief sheds that
   `restarts` asks for.
3. `rule` accepts or refuses each of the policy's decisions.
4. `finish` lets the next fridges of the restart queue go, and gives the commands that are due.

**A fridge without power** is in one of two hands. A `Lease` holds one that coldloop has switched
off: it renews the OFF while that is wanted, and then repeats the ON until the plug confirms it.
An `Outage` holds one whose plug opened by itself, and hands it to a lease when it may be closed.
An outage, or an ON that keeps failing, is an `Alarm`.
"""

"""Every constant by which the controller's decisions are tuned. Each is assumed, and then tried in the sweeps.

A name ends in its unit. `_SOC` is a fraction of the battery's capacity, `_SHARE` of what its comment names, and
`_FACTOR` multiplies. How hard a planner searches changes no rule, and stands beside that planner.
"""

# Time
TIME_TOLERANCE_S = 1e-3  # stamps are floats, so two this close are one time
MISSED_TICK_FACTOR = 1.5  # a longer wait than this many ticks means that the site went unseen
MAX_UNSEEN_S = 3600.0  # for no longer is an unseen site taken to have gone on as it was

# Estimation
GRID_STEADY_S = 30.0  # a running genset is not given up for a flicker of the grid
MAX_LOSS_SHARE = 0.03  # of the load: a larger imbalance is a meter's error
ROUNDING_LOSS_FACTOR = 2.5  # an imbalance within this many register steps is rounding
AT_LIMIT_SHARE = 0.002  # of a renewable's rating: this near its limit, it is held by it
METER_NOISE_SHARE = 0.05  # of a power: one reading of it may be out by this much
SMOOTHING_S = 10.0  # noise is averaged over this, where ticks are shorter
NOISE_READINGS = 30  # its size is learnt over about this many
NOISE_FACTOR = 8.0  # times the mean turn of the readings, about five standard deviations: more is a real step
RESPONSE_S = 10.0  # a unit may take this long to follow a setpoint or a limit
SHED_LAG_S = 15.0  # contactors and meters lag a command to shed by up to this
MIN_SERVED_SHARE = 0.05  # of a load: a smaller part says too little about the whole
LOAD_FADE_HOURS = 1.5  # how long a load's departure from the usual lasts
SKY_FADE_HOURS = 2.5  # the same for the sun
JUMP_SOC = 0.03  # a reading that moves this much more than the energy has jumped
JUMP_THROUGHPUT_SHARE = 0.5  # of the energy counted meanwhile, which a jump must also exceed
FROZEN_SOC = 0.03  # a reading that stands while this much energy moves is frozen
LAGGING_SOC = 0.002  # a reading may trail the count by this much
COUNTING_ERROR_SHARE = 0.05  # of the energy counted through a frozen reading
MAX_COUNTING_ERROR_SOC = 0.1  # and never more than this
COARSE_SOC = 0.01  # the largest step in which a SOC is expected to be read
AGAINST_SOC = 0.012  # a reading that moves this far against the energy is wrong
PACE_ERROR_SHARE = 0.12  # of the energy moved: a doubted reading that misses it by more is wrong
TRIAL_SOC = 0.025  # a jump downwards starts no genset until it has followed the energy for this much
PACE_SPAN_SOC = 0.06  # it is tried over this much, or twice that if it stands far from the count
JUMP_DOUBT_HOURS = 24.0  # a jump may be the battery correcting itself, so it is then believed
SOC_RATE_SPAN_SOC = 0.2  # the SOC rate factor is learnt over about this much
SOC_RATE_NOISE_FACTOR = 1.02  # and is heeded above this
SOC_RATE_SAFETY_FACTOR = 1.1  # with this much to spare
GIVEN_OUT_SHARE = 0.4  # of the power that its SOC promises: a battery held under this has given out
EMPTY_MEMORY_HOURS = 720.0  # where it did is forgotten after this, in case it was only cold
CAPACITY_STEP_SHARE = 0.04  # of the stated capacity: a smaller change in what is learnt is not heeded
MIN_CAPACITY_SHARE = 0.4  # nor is less than this believed
TRICKLE_SHARE = 0.05  # of its rating or its setpoint: under this a battery is taking nothing
REFUSAL_S = 120.0  # one that takes nothing for this long is full
MIN_FULL_SHARE = 0.25  # of the SOC range: one that refuses lower down is cold or at fault
FULL_MEMORY_S = 86_400.0  # where it was full is forgotten after this
FULL_PASSED_SOC = 0.01  # or once it has gone this much higher

# The tank
BURN_SPREAD_SHARE = 0.15  # of the curves' burn: how far out they may be, until a gauge has shown
BURN_DRIFT_SHARE = 0.04  # and how far the burn may then drift, while
BURN_SPAN_SHARE = 0.1  # this much of the tank is burnt
MIN_BURN_FACTOR = 0.5  # a gauge that falls by less than this many times the curves' burn is wrong
MAX_BURN_FACTOR = 2.0  # and a faster fall than this is a loss
DELIVERY_FACTOR = 1.5  # a rise to this many times the count is no error of scale, and is spent at once
GAUGE_SCALE_FACTOR = 1.2  # times the burn's spread: a smaller error of scale cannot be told from that
GAUGE_PLAY_SHARE = 0.02  # of the tank, by which a sound float may lag
GAUGE_WANDER_SHARE = 0.0025  # and by which it may wander, as with the heat of the day
MAX_WANDER_SHARE = 0.02  # of the level, which is let pass as that
REFUTING_FACTOR = 4.0  # times that, which must be burnt before a gauge is held to be wrong
GAUGE_EDGE_SHARE = 0.05  # of a step: how exact a coarse gauge is as it steps
GAUGE_READINGS = 6  # show how noisy a gauge is
GAUGE_NOISE_FACTOR = 1.5  # times the largest recent move that was taken back: the error of one reading
GAUGE_NOISE_FADE_FACTOR = 0.99  # with each reading
MAX_GAUGE_NOISE_SHARE = 0.08  # of the tank: a larger move that is taken back is a flicker
GAUGE_AVERAGED_READINGS = 16  # a noisy gauge is averaged over at most these,
GAUGE_AVERAGED_S = 3600.0  # and over at most this long
GAUGE_SETTLE_S = 600.0  # one that flickers or drops out is not read until it has been steady for this long,
GAUGE_SETTLE_READINGS = 12  # and for this many readings
MIN_RUN_HOURS = 0.25  # fuel above the reserve must last this long, so that slosh starts nothing

# Signals in doubt
METERING_SHARE = 0.08  # of the largest flow: what losses and meters' errors may leave of a balance
DEAD_BAND_SHARE = 0.02  # of the smallest rating of the battery or a genset, on top of that
IDLE_GENSET_SHARE = 0.02  # of its rating: under this a genset gives nothing
PROVING_SHARE = 0.05  # of its rating: the least that is left to one, so that it can show that it runs
UNREST_S = 40.0  # signals that disagree for this long are in doubt, and one that is silent is named
UNREST_TICK_S = 15.0  # one reading counts for no more than this, so that it takes three
CALM_SHARE = 0.3  # of the time for which they agree, which is taken off again
TRUST_S = 600.0  # a doubted signal must be right for this long, and for three readings
TESTED_FACTOR = 4.0  # times the tolerance: a smaller power would hide an error of a quarter
LIVELY_CHANGES = 3  # a meter that has changed this often, and then stands still
STOPPED_FACTOR = 2.5  # for this many times its longest rest of late, has stopped
REST_KEPT_SHARE = 0.98  # of that rest, which each change leaves
MAX_REFRESH_S = 300.0  # no device is taken to renew its readings less often
STOPPED_COST = 3.0  # of believing a meter that has stopped
LOOK_AGAIN_S = 20.0  # explanations are weighed this often, so that a slow drift adds up to something
ODD_COST = 0.7  # of a second wrong signal, a switch that lags, or a grid that comes unannounced
ASTRAY_COST = 0.5  # the weight, in each look, of units that do not do as they are told
DISOBEYING_COST = 2.0  # among those, of a genset that runs untold, or does not when asked
MISFIT_KEPT_SHARE = 0.95  # of the worst that a meter has fitted a kind of fault, which each look leaves
LEVEL_COST = 0.5  # explanations this close are level, and the safest is acted on
RULED_OUT_COST = 2.0  # one that costs this much more than the best no longer stands
MAX_COST = 20.0  # none falls further behind than this
GRID_PROOF_S = 90.0  # a grid that takes no power is believed after this
WARY_GRID_PROOF_S = 600.0  # or after this, if a genset would be stopped for it or its bit flickers
BLIP_S, BLIP_READINGS = 30.0, 2  # a unit at work may say that it is unavailable for this long, and so often
MAX_BLIP_S = 180.0  # or for this long, where readings are few
DOUBTED_BLIPS = 2  # a bit that has done so this often flickers
MIN_SEEN_SHED_SHARE = 0.3  # of a load: a smaller cut is lost in its own variation
SWITCH_MATCH_SHARE = 0.15  # of a load that should be off: an excess this near its size is that load
SWITCH_RETRY_S = 3600.0  # a switch that did not obey is tried again after this

# Forecasts
USUAL_LOAD_DAYS = 7  # the usual load is the mean of these
DAY_FADE_HOURS = 36.0  # how long today's departure from it lasts
KNOWN_DAY_SHARE = 0.75  # of a day's steps, without which it is no history
USUAL_CLEARNESS_SHARE = 0.7  # of a clear sky, with no history to go by
TWILIGHT_SHARE = 0.2  # of the day's best sun: dimmer readings say little about the sky
OVER_CLEAR_FACTOR = 1.1  # the sun may beat the best of the days before by this
POOR_OF_DULLEST_SHARE = 0.75  # of the dullest day of late: a poor day's sun
POOR_MAX_SHARE = 0.6  # of the usual sun, at most, with a week's record
POOR_UNKNOWN_SHARE = 0.25  # and without one
POOR_FIRST_DAY_SHARE = 0.3  # of that again, since one day can be far darker than a run of them
POOR_LOAD_FACTORS = 1.05, 2.0  # the least and the most that a poor day makes of a load
POOR_ONSET_HOURS = 1.0  # the present is measured, so a poor outcome sets in over this
NO_OUTPUT_SHARE = 0.002  # of a renewable's rating: under this it gives nothing
DUE_OUTPUT_SHARE = 0.05  # under this nothing is missed
PLAIN_OUTPUT_SHARE = 0.15  # and the weather does not take this much to nothing
TRIP_FALL_S = 60.0  # within about this long, and keep it there as long
DARK_DAY_S = 1800.0  # nor keep an array at nothing for this long while that much is due
DARK_HOURS = 24.0  # an array that gives nothing for this long is not expected back
CALM_HOURS = 12.0  # nor is any other renewable after this

# Rationing
MIN_LOOK_STEP_S = 900.0  # finer steps would cost time and change nothing
UNIT_LOST_S = 30.0  # a unit that is lost for less has flickered
CHANGE_SHARE = 0.2  # of the demand: a larger change calls for a new look, as does
FUEL_CHANGE_SHARE = 0.05  # one of this much of the fuel that the burn does not explain,
MIN_LOOK_INTERVAL_S = 60.0  # but at most this often
RATIONED_OFF_S = 3600.0  # a rationed load stays off this long, so that clouds cannot flick it
STAY_ON_HOURS = 2.0  # and returns only if it could then stay on this long
AMPLE_FUEL_FACTOR = 1.2  # with this many times the fuel for running flat out, and
AMPLE_POWER_FACTOR = 1.25  # a genset this many times the peak load, nothing need be projected
FUEL_MARGIN_SHARE = 0.04  # of the fuel, kept because the budget knows no starts or timers
STORE_MARGIN_SHARE = 0.02  # of the battery, likewise
SAVING_EXIT_SHARE = 0.1  # of the fuel, which must be spare for the fuel-saving mode to end
PLAN_FUEL_FACTOR = 1.05  # in that mode a plan may burn this many times the budget
ENDURANCE_SHARES = 0.05, 0.3  # of the first priority's time left, and of another's: it is then renewed
ENDURANCE_INTERVALS_S = 300.0, 10_800.0  # within these

# Plans
MIN_REPLAN_S = 60.0  # surprises bring a new plan at most this often
SURPRISE_POWER_SHARE = 0.2  # of the genset's rating, by which the net load must miss the plan
SURPRISE_SOC = 0.05  # or by which the SOC must
PLAN_MARGIN_SOC = 0.001  # plans stay this far above soc_min, for the error of a reading
PLAN_SLACK_SOC = 0.005  # a plan that gives up some of the reserve may be missed by this
BRIDGE_FACTOR = 1.2  # times the load: what a plan keeps for the part of a tick that a start takes
HOLD_SLACK_SHARE = 0.1  # of a plan's step: a timer that runs on for less is left to the guard
NEGLIGIBLE_SHARE = 0.01  # of a power: a smaller part of it is not worth following or reporting
POLICY_SMOOTHING_S = 300.0  # one reading says less of the hours ahead than the last several do

# Rules
NEARLY_SOC = 0.005  # a tapering charge never quite ends, so this near a target is there
MAX_CHARGE_SOC = 0.98  # no charging cycle aims higher
MIN_OFF_WINDOW_HOURS = 0.75  # a stop must buy this much off time, or the genset would cycle
STOP_MARGIN_HOURS = 0.25  # with the load of this long to spare
MAX_STOP_MARGIN_SHARE = 0.1  # of the SOC range, at most
SUNNY_STOP_MARGIN_SHARE = 0.2  # of that margin, while the sun covers the load
SUNSET_HOURS = 3.0  # an afternoon's sun is gone in about this long
WASTEFUL_FACTOR = 1.3  # where a kWh takes this many times the least fuel, the genset runs in bursts
BURST_START_SHARE = 0.05  # of a burst's cost, which its start may be
MAX_BURST_SHARE = 0.4  # of the SOC range, which a burst need store at most
BURST_TOP_SHARE = 0.85  # of that range: above it, room is left for the minimum load
TOP_UP_LOOK_S = 900.0  # the need of a top-up before the quiet hours is worked out at most this often
TOP_UP_FACTOR = 1.1  # times the energy that they are expected to take, which it stores
TOP_UP_RATE_SHARE = 0.85  # of the charging power, counted on in choosing when to begin
MIN_TOP_UP_SOC = 0.05  # where even a full battery would not last, a smaller gain is not worth a start
ADD_GENSET_SHARE = 0.9  # of the running rating, above which more is started at once
DROP_GENSET_SHARE = 0.7  # of the rating that would be left, under which less will do
SAVING_DROP_GENSET_SHARE = 0.87  # or this, while fuel is short,
DROP_GENSET_S = 600.0  # once that has been so for this long
MIN_SAVING_SHARE = 0.005  # of an hour's cost, which a change of gensets must save
PAYBACK_HOURS = 4.0  # its starts must pay for themselves in this long
CHANGEOVER_HOURS = 48.0  # a genset this far ahead in hours hands over to one like it

# Gensets
START_GRACE_S = 120.0  # a start that takes this much over its delay is overdue
COOL_DOWN_S = 600.0  # some panels read as running for this long after a stop
RETRY_S = 60.0  # between attempts to start, to spare the starter
GIVEN_UP_RETRY_S = 3600.0  # after the last attempt: the load may be off, so it is never given up for good
FLEET_START_ATTEMPTS = 3  # the limit where the site sets none, and there is another genset to try

# The guard
POWER_HEADROOM_SHARE = 0.95  # of a rating, counted on while a start takes time and the future is uncertain
RESERVE_SLACK_SHARE = 0.05  # of the reserve, let go because the load moves between plans
FORCED_OFF_HOURS = 0.25  # a genset that the guard started is not stopped for less
ADDED_GENSET_S = 600.0  # one that it added stays this long after it was last needed
HIDDEN_DEMAND_SHARE = 0.5  # of the demand, taken to be hidden while every source is at its limit
ROUNDING_FACTOR = 3  # register steps over a minimum load, for two readings and a setpoint
MIN_LOAD_ROOM_FACTOR = 1.5  # times the room that a minimum load needs now, in case the load falls
APPROACH_S = 60.0  # a limit of the SOC is neared at this pace: faster, and a step of its reading is a surge
EASED_SOC = 0.0004  # and the last of the way, four such steps, ever more slowly
DEADBAND_SHARE = 0.1  # of the load: more than its noise, so that what it has set off is not undone by that
LEAP_SHARE = 0.03  # of the load: a smaller change in the output asked of the gensets is always followed
OUTPUT_HOLD_S = 300.0  # after a larger drop, no leap is followed for this long
STANDBY_HOURS = 0.5  # on the grid, the battery nears its standby SOC at this pace
GRID_LOSS_SHARE = (
    0.02  # of the import and the sun, left under an import limit: on the grid no meter shows losses
)
RESTORE_HOURS = 0.25  # a load returns only if it could stay on this long; the reserve is refilled in it
RESTORE_OFF_S = 300.0  # with no firm power behind it, a shed load stays off this long
RESTORE_FACTOR = 1.05  # and then needs this many times its power
RESTORE_APART_S = 15.0  # loads return this far apart, so that each is metered before the next
LONG_TICK_S = 120.0  # each such part of a tick stands for a live cycle in which a load may return
BLACK_START_SHARE = 0.25  # of a load that is shed by degrees: its step after a trip hid its size
MOTOR_FACTOR = 1.02  # times the metered loads, in judging a motor's start: for the meters' error
GENSET_STEP_S = 2.0  # a genset has settled this long after a step of its load
SUSPECT_S = 3600.0  # a load that tripped the bus is taken to be too large for this long
CRITICAL_RETRY_S = 120.0  # or for this long if it is critical, and twice as long after each further trip
FLAT_SOC = 0.002  # under this a battery that forms the grid is about to lose it
IN_HAND_SOC = 0.02  # and under this it is given no more load
PROBE_INTERVAL_S = 600.0  # between curtailment probes
PROBE_LIFT_S = 2 * RESPONSE_S  # time for an inverter to ramp, and to be read
PROBE_VALID_S = 90.0  # a probe says something of the sky for this long, or for 1.5 ticks
PROBE_FACTOR = 1.05  # times the power that a probe is to prove
MAX_PROBE_SHARE = 0.1  # of the SOC range, kept free for it

# Alarms
LOW_FUEL_SHARE = 0.2  # of the usable tank
EMPTY_SHARE = 0.002  # of the tank: a genset that stops under this has run dry
READY_SHARE = 0.5  # of a full tank and a battery at standby together: with less, a backup is not whole
CLEAR_FACTOR = 1.25  # an alarm clears this far beyond its threshold, so that hovering raises it once
NEEDLESS_RUN_S = 1800.0  # longer than any cool-down or curtailment probe


def elapsed(since_s: float, now_s: float, at_least_s: float = 0.0) -> bool:
    """Whether at least this much time has passed."""
    return now_s - since_s >= at_least_s - TIME_TOLERANCE_S

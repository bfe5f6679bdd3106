-- Carries out `plan`. Progress is kept in _schema, as box.once keeps its own, so a second run does nothing and
-- an interrupted one goes on. Rows are handled as bytes, because Lua's encoder would normalise them.
local digest, ffi, fiber, log = require('digest'), require('ffi'), require('fiber'), require('log')

for _, declaration in ipairs({
    'typedef struct tuple box_tuple_t;',
    'typedef struct tuple_format box_tuple_format_t;',
    'box_tuple_format_t *box_tuple_format_default(void);',
    'box_tuple_t *box_tuple_new(box_tuple_format_t *, const char *, const char *);',
    'size_t box_tuple_bsize(box_tuple_t *);',
    'ssize_t box_tuple_to_buf(box_tuple_t *, char *, size_t);',
}) do pcall(ffi.cdef, declaration) end

local BATCH_ROWS = 500

local function fail(format, ...) error('spacecheck: ' .. format:format(...), 0) end

local function tuple_of(hex)
    local bytes = string.fromhex(hex)
    local first = ffi.cast('const char *', bytes)
    local tuple = ffi.C.box_tuple_new(ffi.C.box_tuple_format_default(), first, first + #bytes)
    if tuple == nil then box.error() end
    return (box.tuple.bless or box.internal.tuple.bless)(tuple)
end

local function bytes_of(tuple)
    local size = tonumber(ffi.C.box_tuple_bsize(tuple))
    local buffer = ffi.new('char[?]', size)
    ffi.C.box_tuple_to_buf(tuple, buffer, size)
    return ffi.string(buffer, size)
end

local function is_at_least(wanted)
    local own = {_TARANTOOL:match('^(%d+)%.(%d+)%.(%d+)')}
    for i = 1, 3 do
        if tonumber(own[i]) ~= wanted[i] then return tonumber(own[i]) > wanted[i] end
    end
    return true
end

local function state_of(task)
    local row = box.space._space:get({task.id})
    if row == nil then return nil end
    local rows = {bytes_of(row)}
    for _, index in box.space._index:pairs({task.id}) do table.insert(rows, bytes_of(index)) end
    return digest.sha256_hex(table.concat(rows))
end

local function progress_key(task) return ('spacecheck_%s_%d'):format(plan.id, task.id) end

local function steps_done(task)
    local row = box.space._schema:get({progress_key(task)})
    return row and row[2] or 0
end

local function corrections(task) return task.corrections:gmatch('(%x+):(%x+):(%x*):(%x*)') end

local function row_at(space, key)
    local tuple = space:get((tuple_of(key)))
    return tuple and bytes_of(tuple):hex()
end

local function rows_changed(task) fail('rows of %s have changed since the plan was made; make it again', task.name) end

-- True for a row that is still as planned, false for one that has been dealt with; anything else is an error.
local function is_pending(task, key, row, new_key, new_row)
    local space = box.space[task.id]
    local found = row_at(space, key)
    if found == row then return true end
    if new_row ~= '' and row_at(space, new_key) == new_row then return false end
    -- The key of a removed row may have passed to the row that stays.
    if new_row == '' and (found == nil or task.corrections:find(':' .. key .. ':' .. found, 1, true)) then return false end
    rows_changed(task)
end

local function copy_name(task) return ('spacecheck_copy_%s_%d'):format(plan.id, task.id) end

-- Visits the rows in one scan, with one transaction for each batch.
local function in_batches(space, visit)
    local batch = {}
    local function flush()
        box.atomic(function() for _, tuple in ipairs(batch) do visit(tuple) end end)
        batch = {}
        fiber.yield()
    end
    for _, tuple in space:pairs() do
        table.insert(batch, tuple)
        if #batch == BATCH_ROWS then flush() end
    end
    flush()
end

-- Visits each row as the plan wants it, and returns how many there were and the sum of their checksums.
local function each_corrected(task, space, visit)
    local replacements, unmet, count, sum = {}, 0, 0, 0
    for _, row, _, new_row in corrections(task) do
        replacements[string.fromhex(row)] = new_row
        unmet = unmet + 1
    end
    in_batches(space, function(tuple)
        local new_row = replacements[bytes_of(tuple)]
        if new_row then unmet = unmet - 1 end
        if new_row == '' then return end
        if new_row then tuple = tuple_of(new_row) end
        count, sum = count + 1, (sum + digest.crc32(bytes_of(tuple))) % 2^48
        visit(tuple)
    end)
    if unmet ~= 0 then rows_changed(task) end
    return count, sum
end

local function measure(space) return each_corrected({corrections = ''}, space, function() end) end

local function is_same(space, count, sum)
    local own_count, own_sum = measure(space)
    return own_count == count and own_sum == sum
end

local actions = {}

function actions.define(task, step)
    local function change()
        if step.space then box.space._space:replace((tuple_of(step.space))) end
        if step.drop then box.space._index:delete({task.id, step.drop}) end
        if step.index then box.space._index:replace((tuple_of(step.index))) end
    end
    -- One transaction where the server allows it, so that the name never stands for no index.
    if step.drop and is_at_least({2, 2, 1}) then box.atomic(change) else change() end
end

function actions.correct(task)
    local space = box.space[task.id]
    for key, row, new_key, new_row in corrections(task) do
        box.atomic(function()
            if not is_pending(task, key, row, new_key, new_row) then return end
            if new_key ~= key then space:delete((tuple_of(key))) end
            if new_row ~= '' then space[new_key == key and 'replace' or 'insert'](space, (tuple_of(new_row))) end
        end)
    end
end

-- The copy has the new definition, so the server itself proves that every row fits before any is removed.
function actions.copy_out(task)
    local space = box.space[task.id]
    if box.space[copy_name(task)] then box.space[copy_name(task)]:drop() end
    local id = box.schema.space.create(copy_name(task), {engine = space.engine, is_local = space.is_local}).id
    local definition = tuple_of(task.copy.space)
    box.space._space:update({id}, {{'=', 5, definition[5]}, {'=', 7, definition[7]}})
    for _, index in ipairs(task.copy.indexes) do box.space._index:insert(tuple_of(index):update({{'=', 1, id}})) end
    if not is_same(box.space[id], each_corrected(task, space, function(tuple) box.space[id]:insert(tuple) end)) then
        fail('the copy of %s is incomplete; the space itself is unchanged', task.name)
    end
end

function actions.empty(task)
    local space = box.space[task.id]
    if #space:select({}, {limit = 1}) > 0
            and not is_same(box.space[copy_name(task)], each_corrected(task, space, function() end)) then
        box.space._schema:delete({progress_key(task)})
        fail('%s was written to while it was copied, and is unchanged; pause its writers and run this again', task.name)
    end
    space:truncate()
end

function actions.copy_back(task)
    local space, copy = box.space[task.id], box.space[copy_name(task)]
    space:run_triggers(false)
    local ok, problem = pcall(in_batches, copy, function(tuple) space:replace(tuple) end)
    space:run_triggers(true)
    if not ok then error(problem, 0) end
    if not is_same(space, measure(copy)) then
        fail('%s differs from its copy %s, which is kept; compare the two', task.name, copy.name)
    end
end

function actions.drop_copy(task)
    if box.space[copy_name(task)] then box.space[copy_name(task)]:drop() end
end

local function check(task)
    local done, state = steps_done(task), state_of(task)
    if done == #task.steps then return end
    -- A step may have been done without being recorded.
    if state ~= (done > 0 and task.steps[done] or task).state and state ~= task.steps[done + 1].state then
        fail('the schema of %s is not the one that was planned; nothing was changed by this run', task.name)
    end
    if done > 0 or task.copy then return end
    for key, row, new_key, new_row in corrections(task) do is_pending(task, key, row, new_key, new_row) end
end

local function run(task)
    local first = steps_done(task) + 1
    if first > #task.steps then return 0 end
    local own_fiber = fiber.id()
    local function guard()
        if fiber.id() ~= own_fiber then fail('writes to %s are paused while it is copied', task.name) end
    end
    if task.copy then box.space[task.id]:on_replace(guard) end
    local ok, problem = pcall(function()
        for number = first, #task.steps do
            local step = task.steps[number]
            log.info('spacecheck: %s, step %d of %d: %s', task.name, number, #task.steps, step.action)
            if step.action ~= 'define' or state_of(task) ~= step.state then actions[step.action](task, step) end
            box.space._schema:replace({progress_key(task), number})
        end
    end)
    if task.copy then box.space[task.id]:on_replace(nil, guard) end
    if not ok then error(problem, 0) end
    return #task.steps - first + 1
end

if type(box.cfg) == 'function' then fail('run this inside the running primary, with dofile() in its console') end
if box.info.ro then fail('this instance is read-only; run this on the primary') end
if plan.oldest_release and not is_at_least(plan.oldest_release) then
    fail('this plan needs Tarantool %s or later', table.concat(plan.oldest_release, '.'))
end
for _, task in ipairs(plan.spaces) do check(task) end
local steps = 0
for _, task in ipairs(plan.spaces) do steps = steps + run(task) end
-- An upgraded server must not replay the log, whose keys it may match otherwise.
box.snapshot()
return ('spacecheck: %d steps done'):format(steps)
